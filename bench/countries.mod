// A world of many economies that share their risks: five equations each, and one for all.
@#ifndef count
  @#define count = 60
@#endif
var lam;
parameters beta alpha delta phi rho spill;
beta = 0.99; alpha = 0.36; delta = 0.025; phi = 0.5; rho = 0.9; spill = 0.05;
@#for j in 1:count
var c@{j} k@{j} y@{j} l@{j} a@{j};
varexo e@{j};
parameters sigma@{j} eta@{j};
sigma@{j} = @{1 + j/count}; eta@{j} = @{0.5 + mod(j, 7)/4};
@#endfor

model;
@#for j in 1:count
  c@{j}^-sigma@{j} = lam;
  l@{j}^eta@{j} = lam*(1 - alpha)*y@{j}/l@{j};
  y@{j} = exp(a@{j})*k@{j}(-1)^alpha*l@{j}^(1 - alpha);
  lam*(1 + phi*(k@{j}/k@{j}(-1) - 1))
    = beta*lam(+1)*(1 - delta + alpha*y@{j}(+1)/k@{j} + phi/2*((k@{j}(+1)/k@{j})^2 - 1));
  a@{j} = rho*a@{j}(-1) + spill*a@{mod(j, count) + 1}(-1) + e@{j};
@#endfor
  0 =
@#for j in 1:count
    + y@{j} - c@{j} - k@{j} + (1 - delta)*k@{j}(-1) - phi/2*(k@{j}/k@{j}(-1) - 1)^2*k@{j}(-1)
@#endfor
  ;
end;

initval;
  lam = 1;
@#for j in 1:count
  c@{j} = 1; k@{j} = 20; y@{j} = 2; l@{j} = 1;
@#endfor
end;

shocks;
@#for j in 1:count
  var e@{j}; stderr 0.01;
@#endfor
end;

varobs y1 y2 y3 y4 y5 c1 l6;
