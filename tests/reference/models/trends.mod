// A growth model written with its trends, of both kinds.
parameters alpha beta delta mu drift;
var g infl;
trend_var(growth_factor = g) A;
log_trend_var(log_growth_factor = infl) LP;
var(deflator = A) c y;
var(deflator = A(-1)) k;
var(log_deflator = LP) p;
var r;
varexo eg ep;
alpha = 0.3; beta = 0.98; delta = 0.05; mu = 1.01; drift = 0.02;

model;
  log(g) = 0.5*log(mu) + 0.5*log(g(-1)) + eg;
  infl = 0.4*drift + 0.6*infl(-1) + ep;
  y = k(-1)^alpha*A^(1 - alpha);
  k = y - c + (1 - delta)*k(-1);
  c(+1)/c = beta*(1 - delta + alpha*y(+1)/k);
  p = 0.5*p(-2) + 0.5*LP(+1) + 0.1*log(y/A);
  r = p(+1) - p;
end;

initval;
  g = 1; c = 1; y = 1; k = 5;
end;

shocks;
  var eg; stderr 0.01;
  var ep; stderr 0.005;
end;
