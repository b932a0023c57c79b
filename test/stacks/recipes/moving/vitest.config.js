export default { test: { setupFiles: [process.env.STACKS_SET_UP ?? 'recipes/moving/setup.js'] } }
