// The business-cycle model of the VARMA thesis's chapter 2, log-linearised, in per cent.
// Quantities are divided by the level of technology; k is the capital chosen for the next period.

var y c k l tax productivity_growth hours;
varexo technology tax_shock;
parameters alpha beta delta psi gamma mu mean_tax investment_tax sigma rho;

alpha = 0.33;
beta = 0.98^(1/4);
delta = 1 - 0.94^(1/4);
psi = 2.5;
gamma = 1.01^(1/4) - 1;
mu = 0.00516;
mean_tax = 0.243;
investment_tax = 0.3;
sigma = 1;
rho = 0.94;

model(linear);
# capital_share = alpha / ((1 + investment_tax) * (exp(mu) / beta - 1 + delta));
# growth = (1 + gamma) * exp(mu);
# consumption_share = 1 - capital_share * (growth - 1 + delta);
// Hours over leisure at sigma = 1. At other values, psi is taken to keep this steady state.
# work = (1 - mean_tax) * (1 - alpha) / (psi * consumption_share);
# rent = 1 - beta * (1 - delta) / exp(mu);

y = alpha * (k(-1) - technology) + (1 - alpha) * l;
y = consumption_share * c + capital_share * (growth * k - (1 - delta) * (k(-1) - technology));
c + sigma * work * l = y - l - tax / (1 - mean_tax);
c = c(+1) - rent * (y(+1) - k);
tax = rho * tax(-1) + tax_shock;
productivity_growth = y - l - y(-1) + l(-1) + technology;
hours = l;
end;

shocks;
var technology; stderr 0.568;
var tax_shock; stderr 0.8;
end;

varobs productivity_growth hours;
