// Unit roots: a trend that two series share, one that is integrated twice, and one that no series
// sees. Two of the series drift too.
var y c trend cycle slope level q price;
varexo et ec es eq;
parameters rho load g;
rho = 0.6; load = 0.8; g = 0.3;

model(linear);
  trend = trend(-1) + 0.3*cycle(-1) + et;
  cycle = rho*cycle(-1) + 0.2*cycle(+1) + ec;
  y = trend + cycle;
  c = load*trend + 0.5*cycle(-1);
  slope = slope(-1) + es;
  level = level(-1) + slope(-1);
  q = level + 0.1*trend + eq;
  price = price(-1) + cycle;
end;

varobs y c q;

observation_trends;
  y (g);
  c (g*load/2);
end;

shocks;
  var et; stderr 0.5;
  var ec; stderr 0.4;
  var es; stderr 0.1;
  var eq; stderr 0.3;
  var c; stderr 0.2;
end;

estimated_params;
  rho, 0.5, 0, 0.75;
  load, 0.9;
  g, 0.25, -1, 1;
end;
