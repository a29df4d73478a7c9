// The model of bench/speed/peers.py, as a TMB template. Each effect has the precision exp(log_lambda) * K.
#include <TMB.hpp>

template <class Type>
Type minus_log_prior(vector<Type> effect, Eigen::SparseMatrix<Type> K, int rank, Type log_lambda) {
  return (exp(log_lambda) * (effect * (K * effect)).sum() - Type(rank) * log_lambda) / 2;
}

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(deaths);
  DATA_VECTOR(log_exposure);
  DATA_VECTOR(time);
  DATA_IVECTOR(age);
  DATA_IVECTOR(year);
  DATA_IVECTOR(area);
  DATA_SPARSE_MATRIX(K_age);
  DATA_SPARSE_MATRIX(K_year);
  DATA_SPARSE_MATRIX(K_space);
  PARAMETER_VECTOR(by_age);
  PARAMETER_VECTOR(by_year);  // The first is held at zero, since by_age has the intercept.
  PARAMETER_VECTOR(by_space);  // So is the first of these.
  PARAMETER_VECTOR(level);
  PARAMETER_VECTOR(slope);
  PARAMETER_VECTOR(log_lambda);

  Type loss = minus_log_prior(by_age, K_age, by_age.size() - 2, log_lambda[0]);
  loss += minus_log_prior(by_year, K_year, by_year.size() - 1, log_lambda[1]);
  loss += minus_log_prior(by_space, K_space, by_space.size() - 1, log_lambda[2]);
  loss -= dnorm(level, Type(0), exp(-log_lambda[3] / 2), true).sum();
  loss -= dnorm(slope, Type(0), exp(-log_lambda[4] / 2), true).sum();
  vector<Type> log_mean(deaths.size());
  for (int i = 0; i < deaths.size(); i++) {
    int j = area[i];
    log_mean[i] = log_exposure[i] + by_age[age[i]] + by_year[year[i]] + by_space[j] + level[j] + slope[j] * time[i];
    loss += exp(log_mean[i]) - deaths[i] * log_mean[i];
  }
  REPORT(log_mean);
  return loss;
}
