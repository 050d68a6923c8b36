// The three-equation New Keynesian model with the shocks of An and Schorfheide (2007), Econometric
// Reviews 26(2-4), in percent a quarter. The observed series are those of the bundled US data.

var y pi r g z output_growth inflation fed_funds;
varexo e_r e_g e_z;
parameters tau kappa psi_pi psi_y rho_r rho_g rho_z r_bar pi_bar gamma_bar;

tau = 2; kappa = 0.15; psi_pi = 1.5; psi_y = 0.5;
rho_r = 0.7; rho_g = 0.95; rho_z = 0.8;
r_bar = 0.15; pi_bar = 1; gamma_bar = 0.45;

model(linear);
  # beta = 1/(1 + r_bar/100);

  [name='Euler']
  y - g = y(+1) - g(+1) - (r - pi(+1) - z(+1))/tau;
  [name='Phillips curve']
  pi = beta*pi(+1) + kappa*(y - g);
  [name='policy rule']
  r = rho_r*r(-1) + (1 - rho_r)*(psi_pi*pi + psi_y*(y - g)) + e_r;

  g = rho_g*g(-1) + e_g;
  z = rho_z*z(-1) + e_z;

  output_growth = gamma_bar + y - y(-1) + z;
  inflation     = pi_bar + pi;
  fed_funds     = pi_bar + r_bar + gamma_bar + r;
end;

shocks;
  var e_r; stderr 0.25;
  var e_g; stderr 0.8;
  var e_z; stderr 0.3;
end;

estimated_params;
  tau,        gamma_pdf,     2,    0.5;
  kappa,      gamma_pdf,     0.3,  0.15;
  psi_pi,     gamma_pdf,     1.5,  0.25;
  psi_y,      gamma_pdf,     0.5,  0.25;
  rho_r,      beta_pdf,      0.5,  0.2;
  rho_g,      beta_pdf,      0.8,  0.1;
  rho_z,      beta_pdf,      0.66, 0.15;
  r_bar,      gamma_pdf,     0.15, 0.1;
  pi_bar,     gamma_pdf,     1,    0.5;
  gamma_bar,  normal_pdf,    0.4,  0.2;
  stderr e_r, inv_gamma_pdf, 0.4,  0.3;
  stderr e_g, inv_gamma_pdf, 1,    0.6;
  stderr e_z, inv_gamma_pdf, 0.5,  0.3;
end;

varobs output_growth inflation fed_funds;
