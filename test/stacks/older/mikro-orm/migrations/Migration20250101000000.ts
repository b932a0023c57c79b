import { Migration } from '@mikro-orm/migrations'

export class Migration20250101000000 extends Migration {
  override async up(): Promise<void> {
    this.addSql('CREATE TABLE users (id serial PRIMARY KEY, email text NOT NULL UNIQUE)')
  }
}
