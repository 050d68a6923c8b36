// Factorisations and the tests that rest on them, as in linalg/factors.py and linalg/matrices.py.
#pragma once

#include "entrywise.h"

namespace tsjax {

// How often a power series may double its length before a root counts as on the unit circle.
inline constexpr int kMaxDoublings = 39;

// L^-1 and diag(L), for a covariance L L'.
template <class S>
struct Whitening {
  Matrix<S> whitener, stds;
};

// Reads the lower triangle, and gives NaN unless it is positive definite. Where `seen` is zero the
// variable is left out: its row and column of the whitener are zero, and its deviation is one.
Whitening<double> whiten(const Real& cov, const double* seen = nullptr);
Whitening<Dual> whiten(const Matrix<Dual>& cov, const double* seen = nullptr);

template <class S>
struct Inverse {
  Matrix<S> matrix;
  Real pivots;  // Their product is the determinant, but for its sign.
};

Inverse<double> invert(const Real& matrix);
Inverse<Dual> invert(const Matrix<Dual>& matrix);

// The log of the absolute value of the entries' product.
double log_product(const Real& factors);
Dual log_product(const Matrix<Dual>& factors);

// The lower triangular L with L L' = factor factor', without forming that product.
Real triangularize(const Real& factor);

// Whether every eigenvalue lies inside the unit circle.
bool is_stable(const Real& matrix);

// Whether it is symmetric and positive semi-definite, up to rounding and in any units.
bool is_covariance(const Real& matrix);

// By how many roundings det(I + left * right) may be off, given that matrix's inverse.
double determinant_condition(const Real& left, const Real& right, const Real& inverse);

// Trades scale between the two factors of a product, so that neither overflows alone.
void balance(Real& left, Real& right);

}  // namespace tsjax
