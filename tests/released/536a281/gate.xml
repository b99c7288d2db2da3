<?xml version='1.0' encoding='utf-8'?>
<testsuites>
  <testsuite tests="8" failures="0" errors="0" name="gridid gate">
    <testcase classname="NearestVoltage" name="ieee8 noise_level=0 observability=1 samples=300 seed=0" time="0.005" />
    <testcase classname="NearestVoltage" name="ieee8 noise_level=0 observability=0.6 samples=300 seed=0" time="0.014" />
    <testcase classname="NearestVoltage" name="ieee8 noise_level=0.001 observability=1 samples=300 seed=0" time="0.005" />
    <testcase classname="NearestVoltage" name="ieee8 noise_level=0.001 observability=0.6 samples=300 seed=0" time="0.004" />
    <testcase classname="NearestVoltage" name="ieee13 noise_level=0 observability=1 samples=300 seed=0" time="0.006" />
    <testcase classname="NearestVoltage" name="ieee13 noise_level=0 observability=0.6 samples=300 seed=0" time="0.007" />
    <testcase classname="NearestVoltage" name="ieee13 noise_level=0.001 observability=1 samples=300 seed=0" time="0.013" />
    <testcase classname="NearestVoltage" name="ieee13 noise_level=0.001 observability=0.6 samples=300 seed=0" time="0.009" />
  </testsuite>
</testsuites>