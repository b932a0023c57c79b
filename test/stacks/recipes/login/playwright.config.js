const port = Number(process.env.PORT ?? 3000)

export default {
  workers: 1,
  outputDir: '../../scratch/login',
  webServer: { command: 'node app/server.js', cwd: '../..', port, reuseExistingServer: false },
  use: { baseURL: `http://127.0.0.1:${port}` },
  projects: [
    { name: 'set-up', testMatch: 'login.setup.js' },
    { name: 'tests', testMatch: '*.spec.js', dependencies: ['set-up'] },
  ],
}
