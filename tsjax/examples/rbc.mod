// A real business cycle model in levels, with shocks to technology and to government spending.
// The weight on leisure is set so that a third of the time is worked. The observed series are
// those of the bundled US data, in percent.

var y c k l i z g output_growth hours;
varexo e_z e_g;
parameters alpha beta delta sigma psi g_y l_ss rho_z rho_g gamma_bar l_bar;

alpha = 0.33; beta = 0.99; delta = 0.025; sigma = 1; g_y = 0.2; l_ss = 1/3;
rho_z = 0.95; rho_g = 0.95; gamma_bar = 0.45; l_bar = 0;

model;
  [name='production']
  y = exp(z)*k(-1)^alpha*l^(1 - alpha);
  [name='Euler']
  c^-sigma = beta*c(+1)^-sigma*(1 - delta + alpha*y(+1)/k);
  [name='labour supply']
  psi*c^sigma/(1 - l) = (1 - alpha)*y/l;
  [name='resources']
  y = c + i + g_y*steady_state(y)*exp(g);
  [name='capital']
  k = (1 - delta)*k(-1) + i;

  z = rho_z*z(-1) + e_z;
  g = rho_g*g(-1) + e_g;

  output_growth = gamma_bar + 100*log(y/y(-1));
  hours = l_bar + 100*log(l/l_ss);
end;

steady_state_model;
  l = l_ss;
  k = l*(alpha/(1/beta - 1 + delta))^(1/(1 - alpha));
  y = k^alpha*l^(1 - alpha);
  i = delta*k;
  c = (1 - g_y)*y - i;
  psi = (1 - alpha)*y/l*(1 - l)/c^sigma;
  output_growth = gamma_bar;
  hours = l_bar;
end;

shocks;
  var e_z; stderr 0.007;
  var e_g; stderr 0.02;
end;

estimated_params;
  alpha,      beta_pdf,      0.33, 0.03;
  sigma,      gamma_pdf,     1.5,  0.5;
  rho_z,      beta_pdf,      0.8,  0.1;
  rho_g,      beta_pdf,      0.8,  0.1;
  gamma_bar,  normal_pdf,    0.4,  0.1;
  l_bar,      normal_pdf,    0,    2;
  stderr e_z, inv_gamma_pdf, 0.01, inf;
  stderr e_g, inv_gamma_pdf, 0.02, inf;
end;

varobs output_growth hours;

stoch_simul(order=1, hp_filter=1600) y c i l;
