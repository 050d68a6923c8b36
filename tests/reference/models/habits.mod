// Habits and costs of adjustment, with a steady state to be found from round guesses, correlated
// shocks, a shock whose level is not zero, and MATLAB that feeds the calibration.
year = 4; annual = 0.01*year
par.share = 1/3; share = par.share;
persistences = [0.9, 0.5 0.7];
var c k n q lam i y a;
varexo ea eb tax;
parameters beta h alpha delta phi chi eta rho;
beta = 1/(1 + annual)^(1/4); alpha = share; delta = 0.025; phi = 2.5; chi = 8; eta = 2;
if annual > 0.05
  h = 0.2;
else
  h = 0.6;
end
set_param_value('rho', persistences(1) - 2^-2^2);

model;
  lam = exp(eb)/(c - h*c(-1)) - beta*h/(c(+1) - h*c);
  chi*n^eta = lam*(1 - tax)*(1 - alpha)*y/n;
  q = beta*lam(+1)/lam*(alpha*y(+1)/k + (1 - delta)*q(+1));
  1 = q*(1 - phi/2*(i/i(-1) - 1)^eta - phi*(i/i(-1) - 1)*i/i(-1))
      + beta*q(+1)*lam(+1)/lam*phi*(i(+1)/i - 1)*(i(+1)/i)^2;
  k = (1 - delta)*k(-1) + (1 - phi/2*(i/i(-1) - 1)^2)*i;
  y = a*k(-1)^alpha*n^(1 - alpha);
  y = c + i;
  log(a) = rho*log(a(-1)) + ea;
end;

initval;
  c = 1; k = 10; n = 0.5; q = 1; lam = 1; i = delta*k; y = 1; a = 1; tax = 0.2;
end;

shocks;
  corr eb, ea = -0.4;
  var ea; stderr 0.02;
  var eb = 0.03^2;
  var tax; stderr 0.01;
  var ea, tax = 0.00005;
end;
