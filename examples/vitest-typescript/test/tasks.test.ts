import { beforeAll, expect, test } from 'vitest'
import { addProject, addTask, listTasks } from '../src/tasks.js'

let garden: number
beforeAll(async () => {
  garden = await addProject('Garden')
})

test('adds a task', async () => {
  await addTask(garden, 'Water the roses')
  expect(await listTasks(garden)).toEqual(['Water the roses'])
})

test("has the project, but not the other test's task", async () => {
  await addTask(garden, 'Mow the lawn')
  expect(await listTasks(garden)).toEqual(['Mow the lawn'])
})
