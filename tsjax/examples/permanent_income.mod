// Hall's (1978) permanent-income model: quadratic utility, and an interest rate equal to the rate of
// time preference. Income has a persistent and a transitory part. Consumption and assets have a
// unit root, so the steady state of assets is a matter of choice and the likelihood starts diffuse.

var c a y persistent;
varexo e_p e_t;
parameters r rho y_bar a_bar;

r = 0.01; rho = 0.9; y_bar = 10; a_bar = 0;

model;
  [name='Euler', dynamic]
  c = c(+1);
  [name='chosen assets', static]
  a = a_bar;
  [name='budget']
  a = (1 + r)*a(-1) + y - c;

  y = y_bar + persistent + e_t;
  persistent = rho*persistent(-1) + e_p;
end;

shocks;
  var e_p; stderr 0.5;
  var e_t; stderr 1;
  var c;   stderr 0.1;
end;

estimated_params;
  rho,        beta_pdf,      0.8, 0.1;
  y_bar,      normal_pdf,    10,  2;
  stderr e_p, inv_gamma_pdf, 0.5, inf;
  stderr e_t, inv_gamma_pdf, 1,   inf;
  stderr c,   inv_gamma_pdf, 0.1, inf;
end;

varobs y c;
