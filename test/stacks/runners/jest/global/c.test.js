import { jest } from '@jest/globals'
import { suite } from './suite.cjs'

suite('c', jest)
