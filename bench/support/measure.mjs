// A contender is { name, cycle(), settle?(), pauseMs?, close() }. `cycle` is one acquire, test and release.
// A pause before each cycle is not counted.
import { setTimeout as sleep } from 'node:timers/promises'

const SLICE_MS = 1200
/**
 * Before each slice. The first is long enough for V8 to have compiled the code. The others let a pool, which
 * gives up its connections while the other contenders have their turns, connect again and warm its caches.
 */
const WARM_UPS_MS = [4000, 1200, 1200]
/** Slower cycles than this have too little to warm, and get only a trial. */
const QUICK_MS = 50
const TRIAL_MS = 300
const FEWEST_CYCLES = 4

async function repeat(contender, ms, times = []) {
  const started = performance.now()
  let pausedMs = 0
  const loop = async () => {
    for (let done = 0; done < FEWEST_CYCLES || performance.now() - started < ms; done++) {
      const pausedAt = performance.now()
      if (contender.pauseMs) await sleep(contender.pauseMs)
      const before = performance.now()
      if (contender.pauseMs) pausedMs += before - pausedAt
      await contender.cycle()
      times.push(performance.now() - before)
    }
  }
  await Promise.all(Array.from({ length: contender.concurrency ?? 1 }, loop))
  // Work that was left to the background is paid for too.
  await contender.settle?.()
  return performance.now() - started - pausedMs
}

/** Sustained mean and p99 of each. They take turns in slices, so that a noisy moment is shared among them. */
export async function measure(contenders) {
  const samples = contenders.map(contender => ({ contender, times: [], elapsed: 0 }))
  for (const warmUpMs of WARM_UPS_MS) {
    for (const sample of samples) {
      const trial = []
      await repeat(sample.contender, TRIAL_MS, trial)
      if (trial.at(-1) < QUICK_MS) await repeat(sample.contender, warmUpMs)
      sample.elapsed += await repeat(sample.contender, SLICE_MS, sample.times)
    }
  }
  for (const contender of contenders) await contender.close()
  return samples.map(({ contender, times, elapsed }) => ({
    name: contender.name,
    tests: times.length,
    mean: elapsed / times.length,
    p99: times.sort((a, b) => a - b)[Math.ceil(times.length * 0.99) - 1],
  }))
}

export function markdownTable(rows) {
  const [head, ...body] = rows.map(cells => `| ${cells.join(' | ')} |`)
  return [head, `|${'---|'.repeat(rows[0].length)}`, ...body].join('\n')
}

export function rounded(number) {
  return number >= 100 ? number.toFixed(0) : number.toFixed(number >= 10 ? 1 : 2)
}
