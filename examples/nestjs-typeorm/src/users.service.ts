import { Inject, Injectable } from '@nestjs/common'
import { DataSource } from 'typeorm'
import { User } from './user.entity'

@Injectable()
export class UsersService {
  @Inject(DataSource)
  private readonly source!: DataSource

  signUp(email: string): Promise<User> {
    return this.source.getRepository(User).save({ email })
  }

  list(): Promise<User[]> {
    return this.source.getRepository(User).find({ order: { id: 'ASC' } })
  }
}
