// Countries that share their risks, written with the macro processor.
@#ifndef count
  @#define count = 3
@#endif
@#define names = ["c" + (string) j for j in 1:count]
@#define next(j) = names[mod(j, length(names)) + 1]
// @#define count = 1
var lam;
parameters beta alpha delta phi rho spill;
beta = 0.99; alpha = 0.36; delta = 0.025; phi = 0.5; rho = 0.9; spill = 0.05;
@#for n in names
var c_@{n} k_@{n} y_@{n} l_@{n} a_@{n};
varexo e_@{n};
@#endfor

model;
@#for j in 1:count
  @#include "country.inc"
@#endfor
  [name='world resources']
  0 =
@#for n in names
    + y_@{n} - c_@{n} - k_@{n} + (1 - delta)*k_@{n}(-1) - phi/2*(k_@{n}/k_@{n}(-1) - 1)^2*k_@{n}(-1)
@#endfor
  ;
end;

initval;
  lam = 1;
@#for n in names
  c_@{n} = 1; k_@{n} = 20; y_@{n} = 2; l_@{n} = 1;
@#endfor
end;

shocks;
@#for (j, size) in [(j, 0.01 + j/count/100) for j in 1:count] when j != 2
  var e_@{names[j]}; stderr @{size};
@#endfor
end;
