// The augmented steady-state Kalman filter, on a complete stretch with constant matrices.
// filters/augmented_steady_state.py derives it, in the same letters.
#pragma once

#include "problem.h"

namespace tsjax {

class SteadyState {
 public:
  // The stretch may be a piece of a longer one, of `whole` periods, over which errors compound.
  SteadyState(const Problem<double>& problem, Stretch stretch, Index whole,
              const Start<double>& start);

  // The state that follows the stretch.
  Start<double> end() const;

  // As in `Kalman`. `by_end` is null if nothing depends on the end.
  Start<double> pull_back(const Start<double>* by_end,
                          const ProblemGradient<double>& gradient) const;

  double loglik = 0;
  Status status = Status::kNoSteadyFilter;

 private:
  // What some periods reveal about their first state.
  struct Level {
    Real power;        // (J^N)'
    Real information;  // S
  };

  // The gradient in a level, and in the covariance that a noise R would build up over its periods.
  struct LevelGradient {
    Real power, information, noise;
  };

  // What the data say about the first state's deviation from its prior mean.
  struct FirstState {
    Real mean, cov;
    Real slope;     // of the log density in the prior mean
    Real retained;  // (I + D S)^-1, the weight of the prior mean
  };

  double evaluate(const Real& cov);
  Real predictions(const Real& first) const;
  Real innovations(const Real& predictions) const;
  Real smoothing_path(const Real& innovations, const Real& last) const;
  static Level merged(const Level& one, const Level& two);
  void double_up(const Level& unit);
  LevelGradient pull_back_doubling(LevelGradient by_total) const;

  const Problem<double>& problem_;
  const Equation<double>& equation_;
  Stretch stretch_;
  Index whole_;
  Start<double> start_;

  Real cov_;  // P
  Step<double> step_;
  Real design_, loop_;  // W and J
  Real y_, drive_;      // whitened; and what moves the next prediction
  Real last_mean_;
  std::vector<Level> levels_;  // One period's, and then the result of each merge.
  FirstState first_;
};

}  // namespace tsjax
