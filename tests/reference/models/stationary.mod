// For the options of estimation: positive variables, and every way to size a shock or an error.
var y c z d;
varexo e u w;
parameters rho share mean_z;
rho = 0.7; share = 0.4; mean_z = 0.5;

model;
  log(z) = (1 - rho)*mean_z + rho*log(z(-1)) + e;
  log(d) = 0.5*log(d(-2)) + u + 0.3*w(-1);
  y = z*y(-1)^share*d^0.2;
  c = y^0.5*c(+1)^0.3*d*exp(w);
end;

initval; y = 1; c = 1; z = 1; d = 1; end;

varobs c y;

shocks;
  var e; stderr 0.1;
  var u; stderr 0.05;
  var w; stderr 0.08;
  var e, w = 0.002;
  corr u, w = 0.2;
  var y; stderr 0.03;
  var c; stderr 0.04;
end;

estimated_params;
  rho, 0.6, beta_pdf, 0.6, 0.1;
  share, 0.35, weibull_pdf, 0.4, 0.1;
  stderr e, 0.12, inv_gamma_pdf, 0.1, inf;
  stderr w, 0.07, weibull_pdf, 0.1, 0.05;
  corr e, u, 0.3, , , beta_pdf, 0, 0.3, -1, 1;
  stderr y, 0.05, gamma_pdf, 0.03, 0.01;
  corr y, c, -0.2, normal_pdf, 0, 0.3;
end;
