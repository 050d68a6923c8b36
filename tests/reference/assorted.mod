// A small model that uses what Smets-Wouters doesn't: long leads and lags, led and lagged shocks,
// constants in dynamic equations, measurement error, and every prior with bounds and shifts.

var x $x$ (long_name='output; the gap'), p, r, g;
varexo ex ep eg;
parameters a kappa phi rho mu b u v s1 s2 n;

a = 0.4; kappa = 0.15; phi = 1.7; rho = 0.8; mu = 1.5;
b = -0.2; u = 0.3; v = 0.1; s1 = 0.5; s2 = 0.6; n = sqrt(0.4)^-1/4;

model(linear);
  # slope = max(kappa, 0.01)*exp(-n^2);
  [name='demand']
  x = a*x(+2) + u*x(-1) - v*x(-3) - s1*(r - p(+1) - mu) + g + ex + b*ex(-2) + ep(+1);
  p = 0.6*p(1) + 0.3*p(-1) + slope*x + ep + 0.05;
  r - mu - phi*p - s2*(x - x(-2))/4;
  g = (1 - rho)*0.1 + rho*g(-1) + eg;
end;

shocks;
  var ex; stderr 0.5;
  var ep = 0.2^2;
  var eg; stderr 0.3;
  var r; stderr 0.15;
end;

estimated_params;
  a, 0.4, 0.1, 0.6, beta_pdf, 0.45, 0.1;
  b, -0.2, , , beta_pdf, 0, 0.3, -1, 1;
  kappa, gamma_pdf, 0.2, 0.1;
  phi, gamma_pdf, 1.6, 0.3, 1;
  rho, uniform_pdf, , , 0, 0.99;
  u, uniform_pdf, 0.3, 0.1;
  mu, 1.5, -inf, 10, normal_pdf, 1, 2, , , 0.3;
  s1, inv_gamma1_pdf, 0.4, 0.3, 0.1;
  s2, inv_gamma2_pdf, 0.5, 0.2, 0.2;
  v, inv_gamma2_pdf, 0.2, 0.1;
  stderr ex, inv_gamma_pdf, 0.4, inf;
  stderr eg, inv_gamma2_pdf, 0.4, inf;
  stderr r, inv_gamma_pdf, 0.2, 0.05;
end;

estimated_params_init(use_calibration);
end;

varobs r x p;
