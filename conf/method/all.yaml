# Every method that suits the scenario, unless method._target_ names one or method.only=[ols,patopa] lists some.
_target_: null
name: null
only: null
