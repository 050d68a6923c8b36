// A real business cycle model with shocks large enough for the second order to matter.

var y c k l z output consumption hours;
varexo e;
parameters alpha beta delta sigma psi rho;

alpha = 0.36; beta = 0.99; delta = 0.025; sigma = 2; rho = 0.9;

model;
  y = exp(z)*k(-1)^alpha*l^(1 - alpha);
  c^-sigma = beta*c(+1)^-sigma*(1 - delta + alpha*y(+1)/k);
  psi*c^sigma/(1 - l) = (1 - alpha)*y/l;
  k = (1 - delta)*k(-1) + y - c;
  z = rho*z(-1) + e;
  output = 100*(y/steady_state(y) - 1);
  consumption = 100*(c/steady_state(c) - 1);
  hours = 100*(3*l - 1);
end;

steady_state_model;
  l = 1/3;
  k = l*(alpha/(1/beta - 1 + delta))^(1/(1 - alpha));
  y = k^alpha*l^(1 - alpha);
  c = y - delta*k;
  psi = (1 - alpha)*y/l*(1 - l)/c^sigma;
end;

shocks;
  var e; stderr 0.04;
  var output; stderr 1;
  var consumption; stderr 0.5;
  var hours; stderr 0.5;
end;

estimated_params;
  alpha,    beta_pdf,      0.3,  0.05;
  sigma,    gamma_pdf,     1.5,  0.5;
  rho,      beta_pdf,      0.8,  0.1;
  stderr e, inv_gamma_pdf, 0.02, inf;
end;

varobs output consumption hours;

estimation(order=2);
