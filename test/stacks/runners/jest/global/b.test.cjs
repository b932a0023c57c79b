require('./suite.cjs').suite('b', jest)
