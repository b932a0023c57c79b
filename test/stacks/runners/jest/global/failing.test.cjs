require('./suite.cjs').failing(jest)
