import type { MigrationInterface, QueryRunner } from 'typeorm'

export class Users1700000000000 implements MigrationInterface {
  async up(runner: QueryRunner): Promise<void> {
    await runner.query('CREATE TABLE users (id serial PRIMARY KEY, email text NOT NULL UNIQUE)')
  }

  async down(runner: QueryRunner): Promise<void> {
    await runner.query('DROP TABLE users')
  }
}
