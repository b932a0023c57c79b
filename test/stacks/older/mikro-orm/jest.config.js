module.exports = { preset: 'ts-jest', setupFiles: ['./setup.ts'], testTimeout: 30_000 }
