const median = (values) => values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)];
const shown = (value) => Number(value.toPrecision(3)).toLocaleString('en', { maximumFractionDigits: 3 });

/** The median, then the lowest and highest. */
export const spread = (values, unit) =>
  `${shown(median(values))}${unit} (${shown(Math.min(...values))} to ${shown(Math.max(...values))})`;

/** Runs the measurements in turn, round after round, so that the machine's moods touch them alike. The first round only warms up. */
export async function alternate(rounds, ...measurements) {
  const results = measurements.map(() => []);
  for (let round = 0; round <= rounds; round++) {
    for (const [index, measure] of measurements.entries()) {
      const result = await measure();
      if (round > 0) results[index].push(result);
    }
  }
  return results;
}

function verdict(values, { atLeast, atMost }, unit) {
  const met = atLeast === undefined ? median(values) <= atMost : median(values) >= atLeast;
  return `target ${atLeast === undefined ? `${atMost}${unit} or less` : `${atLeast}${unit} or more`}: ${met ? 'met' : 'MISSED'}`;
}

export function reportRatio(title, unit, ours, [referenceName, reference], target) {
  const ratios = ours.map((value, round) => value / reference[round]);
  console.log(`${title}\n  hub: ${spread(ours, unit)}\n  ${referenceName}: ${spread(reference, unit)}`);
  // In a short run, either process's memory can shrink, and a negative ratio would meet every upper limit.
  const isMeasurable = ours.every((value) => value >= 0) && reference.every((value) => value > 0);
  if (!isMeasurable) console.log('  ratio: none, as a figure is too small to measure');
  else console.log(`  ratio: ${spread(ratios, 'x')}${target ? `, ${verdict(ratios, target, 'x')}` : ''}`);
}

export function reportFigure(title, unit, values, target) {
  console.log(`${title}\n  ${spread(values, unit)}${target ? `, ${verdict(values, target, unit)}` : ''}`);
}
