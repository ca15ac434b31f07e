# A head that predicts morphological features, such as Case=Nom|Number=Sing, feature by feature.
name: features
