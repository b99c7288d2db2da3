# Every method, unless method._target_ names one.
_target_: null
name: null
