@#define n = names[j]
@# if mod(j, 3) == 0
  c_@{n}^-2 = lam;
@# elseif j == 1 || \\
          j > 10
  1/c_@{n} = lam;
@# else
  c_@{n}^-@{1 + j/count} = lam;
@# endif
  l_@{n}^@{1 + 1/j} = lam*(1 - alpha)*y_@{n}/l_@{n};
  y_@{n} = exp(a_@{n})*k_@{n}(-1)^alpha*l_@{n}^(1 - alpha);
  lam*(1 + phi*(k_@{n}/k_@{n}(-1) - 1)) = beta*lam(+1)*(1 - delta + alpha*y_@{n}(+1)/k_@{n}
    + phi/2*((k_@{n}(+1)/k_@{n})^2 - 1));
  a_@{n} = rho*a_@{n}(-1) + spill*a_@{next(j)}(-1) + e_@{n};
