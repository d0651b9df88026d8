const [WIDTH, HEIGHT] = [300, 70];

function clockTime(time = ''): string {
  const date = new Date(time);
  const day = date.toDateString() === new Date().toDateString() ? {} : ({ month: 'short', day: 'numeric' } as const);
  return date.toLocaleString([], { ...day, hour: '2-digit', minute: '2-digit' });
}

export function Chart({
  name,
  tone,
  bars,
}: {
  name: string;
  tone: 'good' | 'bad';
  bars: { at: string; count: number }[];
}) {
  const highest = Math.max(...bars.map(({ count }) => count));
  const total = bars.reduce((sum, { count }) => sum + count, 0).toLocaleString();
  const step = WIDTH / bars.length;
  return (
    <figure class={tone}>
      <figcaption>
        {name}: <strong>{total}</strong> <span class="quiet">(highest bar {highest.toLocaleString()})</span>
      </figcaption>
      <svg
        viewBox={`0 0 ${WIDTH} ${HEIGHT}`}
        preserveAspectRatio="none"
        role="img"
        aria-label={`${name}: ${total} since ${clockTime(bars[0]?.at)}`}
      >
        {bars.map(({ at, count }, index) => {
          const height = Math.max(count > 0 ? 2 : 0.5, (HEIGHT * count) / (highest || 1));
          return (
            <rect x={index * step} y={HEIGHT - height} width={step * 0.8} height={height}>
              <title>{`${clockTime(at)}: ${count}`}</title>
            </rect>
          );
        })}
      </svg>
      <div class="axis quiet">
        <span>{clockTime(bars[0]?.at)}</span>
        <span>now</span>
      </div>
    </figure>
  );
}
