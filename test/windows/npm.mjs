import spawn from 'cross-spawn'

export function npm(cwd, ...args) {
  const { status, error } = spawn.sync(
    'npm',
    [...args, '--loglevel=error', '--no-audit', '--no-fund', '--prefer-offline'],
    {
      cwd,
      stdio: ['ignore', 'ignore', 'inherit'],
    },
  )
  if (status !== 0) throw error ?? new Error(`npm ${args.join(' ')} failed in ${cwd}`)
}
