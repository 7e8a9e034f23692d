mlflow: true
project: null  # MLflow's experiment; null takes MLFLOW_EXPERIMENT_NAME, or else scusum
name: null  # null names the run after what sets it apart
tags: null
tracking_uri: null  # null takes MLFLOW_TRACKING_URI, or else ./mlruns
