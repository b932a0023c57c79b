import { suite } from './suite.js'

suite('a')
