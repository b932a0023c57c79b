import { suite } from './suite.js'

suite('c')
