require('./suite.cjs').suite('c', jest)
