const {
  drizzleMigrator,
  knexMigrator,
  kyselyMigrator,
  nodePgMigrator,
  typeormMigrator,
} = require('pgtest-supervisor/migrators')

module.exports = {
  knex: knexMigrator('migrators/knex'),
  kysely: kyselyMigrator('migrators/kysely'),
  drizzle: drizzleMigrator('migrators/drizzle'),
  'node-pg-migrate': nodePgMigrator('migrators/node-pg-migrate'),
  typeorm: typeormMigrator('migrators/typeorm'),
}
