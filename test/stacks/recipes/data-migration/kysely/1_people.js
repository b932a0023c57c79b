export const up = db => db.schema.createTable('people').addColumn('name', 'text').execute()
