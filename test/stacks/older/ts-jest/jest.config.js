module.exports = { preset: 'ts-jest', testTimeout: 30_000 }
