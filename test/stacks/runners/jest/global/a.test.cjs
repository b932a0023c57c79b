require('./suite.cjs').suite('a', jest)
