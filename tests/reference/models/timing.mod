// Long leads and lags inside curved functions, dated shocks, a predetermined variable, expectations
// of another date, and every built-in function.
var k c p v w f1 f2 f3 m;
varexo e u;
predetermined_variables k;
parameters s b rho level stderr_u;
s = 0.2; b = 0.3; rho = 0.7; level = 99; stderr_u = 0.1;

model;
  # growth = c(+3)/c;
  k(+1) = 0.9*k + s*exp(m)*k^0.3;
  c = (1 - s)*exp(m)*k^0.3;
  m = rho*m(-1) - 0.1*m(-3) + e + 0.4*u(-2) + stderr_u*u;
  p = b*growth^-2*exp(u(+2) + 0.5*e(+1))*p(+2)^0.5 + level;
  v = EXPECTATION(-1)(c(+1)^2) + c/STEADY_STATE(c*k) + diff(c);
  w = max(c, 0) + min(c, 0.5*k) + abs(m - 1) + sign(k)*(c > 0)*m + (c <= 0) + (s != 1)*b(+1);
  f1 = sqrt(c) + cbrt(k) + log10(k) + ln(c) + c^k + 2^m;
  f2 = sin(c) + cos(k) + tan(m + 0.2) + asin(m + 0.1) + acos(m - 0.3) + atan(c);
  f3 = normcdf(m + 0.5) + normcdf(c, 1, k) + normpdf(m - 1) + normpdf(c, m, 2) + erf(c);
end;

steady_state_model;
  k = s/0.1;
  k = k^(1/0.7);
  c = (1 - s)*k^0.3;
  p = 4;
  root = sqrt(p);
  level = p - b*root;
  v = c^2 + 1/k;
  w = c + min(c, 0.5*k) + 1 + b;
  f1 = sqrt(c) + k^(1/3) + log10(k) + log(c) + c^k + 1;
  f2 = sin(c) + cos(k) + tan(0.2) + asin(0.1) + acos(-0.3) + atan(c);
  f3 = normcdf(0.5) + normcdf(c, 1, k) + normpdf(-1) + normpdf(c, 0, 2) + erf(c);
end;

steady;

shocks;
  var e; stderr level/50;
  var u; stderr stderr_u;
end;
