// Numbers as words.py writes them.
globalThis.words = (() => {
  // It reads 0% or 100% only if it is exactly that.
  function percent(share) {
    if (share == null) return "–";
    if (share > 0 && share < 0.0005) return "<0.1%";
    if (share >= 0.9995 && share < 1) return ">99.9%";
    const digits = (share > 0 && share < 0.0995) || (share > 0.99 && share < 1) ? 1 : 0;
    const exact = 100 * share;
    // Python and R round an exact tie to the even digit.
    const isTie = (exact * (digits ? 4 : 2)) % 2 === 1;
    const even = (2 * Math.round((exact * 10 ** digits) / 2)) / 10 ** digits;
    return `${(isTie ? even : exact).toFixed(digits)}%`;
  }

  // A loss as a change, such as "−3.2%". A gain is a loss below 0.
  function change(loss) {
    if (loss == null) return "–";
    const size = Math.abs(100 * loss);
    return size < 0.05 ? "0.0%" : `${loss > 0 ? "−" : "+"}${size.toFixed(size < 9.95 ? 1 : 0)}%`;
  }

  // From the lowest to the highest; or one value, if they read the same.
  function span(values, written = percent) {
    const [low, high] = [Math.min(...values), Math.max(...values)].map(written);
    return low === high ? low : `${low} to ${high}`;
  }

  // Some text as lines of at most this many letters, where its words allow.
  const wrapped = (text, letters) => text.match(new RegExp(`\\S(.{0,${letters - 1}}(?=\\s|$)|\\S*)`, "g")) ?? [];

  const points = (difference) => Math.abs(100 * difference).toFixed(1);
  const whole = (value) => value?.toLocaleString("en-GB") ?? "–";
  const listed = (items) => new Intl.ListFormat("en-GB").format(items);
  const quoted = (name) => `“${name}”`;

  return { percent, change, span, wrapped, points, whole, listed, quoted };
})();
