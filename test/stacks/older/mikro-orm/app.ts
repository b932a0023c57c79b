import { MikroOrmModule } from '@mikro-orm/nestjs'
import { Entity, PostgreSqlDriver, PrimaryKey, Property } from '@mikro-orm/postgresql'
import { Module } from '@nestjs/common'

@Entity({ tableName: 'users' })
export class User {
  @PrimaryKey()
  id!: number

  @Property()
  email!: string
}

@Module({
  imports: [
    MikroOrmModule.forRoot({
      driver: PostgreSqlDriver,
      clientUrl: process.env.DATABASE_URL,
      entities: [User],
    }),
  ],
})
export class AppModule {}
