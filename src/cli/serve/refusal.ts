/** An answer other than success. Statuses and wording are IntegreSQL's, where it has them. */
export class Refusal extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message)
  }
}
