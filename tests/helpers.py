import numpy as np

SOLVERS = ["omp", "stepwise", "bayes", "blend"]


def uniform(n_rows, n_inputs, seed=0, low=-1, high=1):
    return np.random.default_rng(seed).uniform(low, high, (n_rows, n_inputs))


def normal(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def smooth(X):
    return np.exp(X[:, 0] / 2) + np.sin(X[:, 1]) * (1 + X[:, 0] / 2)


def smooth_gradient(X):
    gradient = np.zeros_like(X)
    gradient[:, 0] = np.exp(X[:, 0] / 2) / 2 + np.sin(X[:, 1]) / 2
    gradient[:, 1] = np.cos(X[:, 1]) * (1 + X[:, 0] / 2)
    return gradient


def ishigami(X):
    return np.sin(X[:, 0]) * (1 + 0.1 * X[:, 2] ** 4) + 7 * np.sin(X[:, 1]) ** 2


def error(model, function, X):
    return np.sqrt(np.mean((model.predict(X) - function(X)) ** 2)) / function(X).std()


def as_set(indices):
    return set(map(tuple, np.asarray(indices).tolist()))
