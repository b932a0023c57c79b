import { jest } from '@jest/globals'
import { failing } from './suite.cjs'

failing(jest)
