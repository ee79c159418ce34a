// What a choice's numbers mean, the cautions that go with them, and how two choices compare.
globalThis.sentences = (() => {
  const { percent, change, span, points, whole, listed, quoted } = words;
  const { models, unequal, wide } = answers.data;
  const PARTS = { sharing: "way of sharing the catch", catch: "catch", animals: "kind of animal" };

  // How sure a risk is, in a few words to stand under it. It is a mean, and can lie outside its interval.
  function interval({ cell }, row) {
    if (row.risk === 0 && cell.trials) return `none in ${whole(cell.trials)} trials`;
    if (row.each.length > 1) return `over ${row.each.length} hypotheses`;
    if (row.low == null) return "no interval";
    if (row.risk > row.high) return "from a few extreme draws";
    if (row.risk < row.low) return "but for a few extreme draws";
    return `${percent(row.low)} to ${percent(row.high)}`;
  }

  function howSure(choice, worst, count) {
    if (count > 1) return `over ${count} hypotheses`;
    const text = interval(choice, worst);
    if (text.endsWith("draws")) return `${text}: 90% of draws give ${span([worst.low, worst.high])}`;
    return text.includes("%") ? `${text}, ${choice.model.interval}` : text;
  }

  function description({ model, sharing, cell, hypothesis, future }) {
    const under = hypothesis.id ? `, under the hypothesis ${quoted(hypothesis.id)}` : "";
    const given = future.changes ? `, with ${future.changes}` : "";
    return `${cell.title}, ${sharing.words}${given}${under}. ${model.title}.`;
  }

  // The answer, as the text before its number, that number, and the text after it.
  function verdict(choice) {
    const { model, sharing, cell, risk, rows, future, hypothesis } = choice;
    const baseline = future.changes ? `its level ${future.unfished}` : "its unfished level";
    const meaning = {
      health: `the highest chance that a stock ends ${model.fishing} below ${model.depleted} of ${baseline}`,
      resilience: `the highest chance that a stock is still below ${model.depleted} of ${baseline} after ${model.recovery}`,
      productivity: "the chance that krill fall below 20% of their level before fishing",
      services: "the median share of the limit that is not caught",
    }[risk.id];
    const before = `At ${cell.title}, ${sharing.words},${future.changes ? ` and with ${future.changes},` : ""} ${meaning} is `;
    const each = answers.extremes(choice);
    if (!each.length) return [before, "not known", "."];
    const after = [` (${howSure(choice, rows[0], each.length)}).`];
    if (risk.id === "productivity") {
      const unfished = each.map((one) => one.unfished).filter((value) => value != null);
      const alone = "Poor recruitment alone can bring that";
      after.push(unfished.length ? `${alone}: with no fishing, the chance is ${span(unfished)}.` : `${alone}.`);
    }
    if (!risk.whole && rows[0].risk) after.push(`Most at risk: ${rows[0].title}.`);
    const hit = each.map((one) => one.hardestHit).filter((row) => row.loss != null);
    if (hit.length) {
      const { title } = answers.greatest(hit, (row) => row.loss);
      const losses = hit.map((row) => row.loss);
      after.push(`In a typical trial the stock most affected changes by ${span(losses, change)}: ${title}.`);
    }
    const tonnes = answers.taken(choice);
    if (tonnes != null) after.push(`The fleet takes ${whole(tonnes)} t a year, on average.`);
    if (hypothesis.assumes) after.push(`This hypothesis assumes that ${hypothesis.assumes}.`);
    return [before, span(each.map((one) => one.risk)), after.join(" ")];
  }

  // Those that hold for every number of a choice.
  function ofEveryNumber({ model, future, sharing, cell }) {
    return [
      ...future.cautions,
      ...sharing.cautions,
      models[0].today && !model.today && "This model starts from the end of its own history, not from today.",
      cell.unit === "scale" &&
        "This limit is a share of the model's own krill, so it is another tonnage in each scenario or draw.",
    ];
  }

  function overHypotheses({ cases, everyCase }, risks) {
    if (cases.length === everyCase.length || !risks.length) return "";
    return `This is one hypothesis. Over all ${everyCase.length}, the chance is ${span(risks)}.`;
  }

  // `heldRisk` gives the risk with the least movement, from the rows of a cell.
  function onMovement(choice, heldRisk) {
    const { model, cell, cells } = choice;
    if (!model.today || choice.risk.id === "services") return "";
    const unknown = "It rests on how far krill move";
    const worked = cells.filter((one) => model.leastMovement?.risks.health[model.cells.indexOf(one)]);
    if (!worked.length) return `${unknown}, and was not worked out with less movement, which could raise it greatly.`;
    const at = answers.nearest(worked, cell.catch, cell.limit);
    const risk = heldRisk(answers.ranked({ ...choice, cell: at }));
    const conditions = [
      at !== cell && ` at ${at.title}, the nearest catch for which that was worked out`,
      model.hypotheses.length > 1 && ` under ${quoted(model.hypotheses[0].id)}`,
      choice.future !== model.futures[0] && " in the main future",
    ];
    return `${unknown}: ${model.leastMovement.condition}, it would be roughly ${percent(risk)}${conditions.filter(Boolean).join(",")}.`;
  }

  // Those of the highest risk of a choice.
  function cautions(choice) {
    const [worst] = choice.rows;
    const highest = answers.extremes({ ...choice, cases: choice.everyCase }).map((one) => one.risk);
    return [
      ...ofEveryNumber(choice),
      overHypotheses(choice, highest),
      choice.model.id === "all" &&
        worst?.high - worst?.low > wide &&
        "This is an average of scenarios that lie far apart, and may describe none of them.",
      onMovement(choice, (rows) => Math.max(...rows.map((row) => row.withLeastMovement ?? 0))),
      worst?.risk && worst.flaw && `${worst.title}: ${worst.evidence}`,
    ].filter(Boolean);
  }

  // Those that one stock's risk has of its own.
  function ofStock(choice, row) {
    return [
      row.evidence,
      overHypotheses(choice, row.overHypotheses ?? []),
      onMovement(choice, (rows) => rows.find((one) => one.id === row.id)?.withLeastMovement),
    ].filter(Boolean);
  }

  const cautionsOfStock = (choice, row) => [...ofEveryNumber(choice).filter(Boolean), ...ofStock(choice, row)];

  function stock(choice, row) {
    if (!row.each) return "";
    const { model, future, risk } = choice;
    const event = risk.id === "resilience" ? "not recovering" : "depletion";
    const parts = [
      `Its chance of ${event} is ${span(row.each.map((one) => one.risk))} (${howSure(choice, row, row.each.length)}).`,
    ];
    if (row.losses.length) {
      const range = row.losses.length > 1 ? "" : ` (90% of trials: ${span([row.lossLow, row.lossHigh], change)})`;
      parts.push(`In a typical trial it changes by ${span(row.losses, change)}${range}.`);
    }
    const halving = row.each.map((one) => one.halving).filter(([fished]) => fished != null);
    if (halving.length) {
      const [fished, unfished] = [0, 1].map((i) => span(halving.map((pair) => pair[i])));
      parts.push(`Its chance of halving in ${model.fishing} is ${fished}, against ${unfished} ${future.unfished}.`);
    }
    return parts.join(" ");
  }

  // What was asked for and not computed.
  function notices({ replaced }) {
    if (!replaced.length) return "";
    const parts = listed(replaced.map((name) => PARTS[name] ?? name));
    return `The ${parts} that you asked for ${replaced.length > 1 ? "were" : "was"} not run for this choice, so this shows the nearest that was.`;
  }

  // The first risk less the second, and which choice's is `lower` by over two standard errors, if either's.
  function gapBetween(risks, pair) {
    const trials = pair.map(({ cell }) => cell.trials ?? 1);
    const variances = risks.map((risk, i) => (risk * (1 - risk)) / trials[i]);
    const error = Math.max(1 / Math.min(...trials), Math.sqrt(variances[0] + variances[1]));
    const gap = risks[0] - risks[1];
    return { gap, lower: Math.abs(gap) > 2 * error ? 1 + (gap > 0) : 0 };
  }

  function difference(pair) {
    const highest = pair.map((choice) => answers.ranked(choice)[0]?.risk);
    return gapBetween(highest, pair);
  }

  // The stock most at risk must not hide that each choice is the better one for some others.
  function tradeOff(pair) {
    const lower = pair[0].rows.map((row) => {
      const other = answers.byId(pair[1].rows, row.id);
      return other && gapBetween([row.risk, other.risk], pair).lower;
    });
    const [first, second] = [1, 2].map((number) => lower.filter((one) => one === number).length);
    if (!first || !second) return "";
    return `That is for the stock most at risk. Stock by stock, choice 1 has the clearly lower risk for ${first}, and choice 2 for ${second}.`;
  }

  function byHypothesis(pair, better) {
    const found = pair[0].everyCase.map(({ hypothesis }, i) => ({
      hypothesis,
      ...difference(pair.map((choice) => ({ ...choice, cases: [choice.everyCase[i]] }))),
    }));
    return [1, 2, 0].flatMap((lower) => {
      const own = found.filter((one) => one.lower === lower);
      if (!own.length) return [];
      const names = listed(own.map((one) => quoted(one.hypothesis)));
      const under = own.length === found.length ? "under every hypothesis" : `under ${names}`;
      const gaps = own.map((one) => Math.abs(one.gap));
      return lower
        ? `Choice ${lower} ${better} ${under}, by ${span(gaps, points)} percentage points.`
        : `They are too close to call ${under}.`;
    });
  }

  function comparison(pair) {
    const [one, other] = pair;
    if (one.risk !== other.risk) return "These two show different risks, so neither can be called safer.";
    if (!one.rows.length || !other.rows.length) return "One of these risks is not known.";
    const isOneModel = one.model === other.model;
    const isOneWorld = isOneModel && one.future === other.future;
    if (isOneWorld && one.cell === other.cell && one.hypothesis === other.hypothesis)
      return "The two choices are the same. Change one of them.";
    const lower = one.risk.id === "services" ? "leaves less uncaught" : "has the lower risk";
    const better = isOneWorld && one.risk.id !== "services" ? "is safer" : lower;
    const hasHypotheses = isOneModel && one.everyCase.length > 1 && !(isOneWorld && one.cell === other.cell);
    const parts = [];
    if (!hasHypotheses || one.hypothesis.id || other.hypothesis.id) {
      const found = difference(pair);
      const verb = one.hypothesis.id === other.hypothesis.id ? better : lower;
      parts.push(
        found.lower
          ? `As shown, choice ${found.lower} ${verb}, by ${points(found.gap)} percentage points.`
          : "As shown, they are too close to call.",
      );
    }
    if (hasHypotheses) parts.push(...byHypothesis(pair, better));
    if (isOneModel) parts.push(tradeOff(pair));
    else parts.push("They are under different models, so this does not compare the plans.");
    const catches = pair.map(answers.taken);
    if (Math.min(...catches) < (1 - unequal) * Math.max(...catches))
      parts.push(`They do not take the same catch: ${listed(catches.map((tonnes) => `${whole(tonnes)} t`))} a year.`);
    return parts.filter(Boolean).join(" ");
  }

  return { interval, description, verdict, cautions, ofStock, cautionsOfStock, stock, notices, comparison };
})();
