// The explorer's controls, and the page's address, which holds what the reader asked for.
(() => {
  const { find, element } = tiles;
  const KEYS = ["catch", "sharing", "model", "risk", "hypothesis", "future", "animals", "unit", "stock"];
  // A choice that a model lacks is kept here, and so comes back with a model that has it.
  let wanted = [];
  let drawings = 0;

  function showQuestion(panel, choice) {
    const { model, cells, state } = choice;
    const sorted = cells.toSorted((a, b) => b.unit.localeCompare(a.unit) || a.value - b.value);
    const lists = {
      catch: sorted.map((cell) => ({ id: cell.catch, title: cell.title })),
      sharing: model.options,
      hypothesis: answers.hypothesesOf(model),
      future: model.futures,
      model: answers.data.models,
      risk: answers.RISKS,
    };
    for (const [name, items] of Object.entries(lists)) {
      const select = find(`[name=${name}]`, panel);
      tiles.fillSelect(select, items, state[name]);
      select.parentElement.hidden = items.length < 2 && ["hypothesis", "future"].includes(name);
    }
    const [before, value, after] = sentences.verdict(choice);
    find(".notice", panel).textContent = sentences.notices(choice);
    find(".answer", panel).replaceChildren(before, element("strong", value), after);
    tiles.showCautions(find(".cautions", panel), sentences.cautions(choice));
  }

  function showView(panel, choice, shown) {
    tiles.map(find(".where", panel), choice, "risk");
    tiles.map(find(".lost", panel), choice, "loss");
    tiles.ranking(find(".ranking", panel), choice, shown);
    return [tiles.stock(find(".stock", panel), choice), tiles.curve(find(".curve", panel), choice, shown)];
  }

  // The question or the view of one choice, made from its template when it is first needed.
  function panelOf(kind, index) {
    const place = find(`#${kind}s`);
    if (place.children[index]) return place.children[index];
    const panel = place.appendChild(find(`#${kind}`).content.firstElementChild.cloneNode(true));
    panel.dataset.choice = index;
    panel.setAttribute("aria-label", `Choice ${index + 1}: ${panel.dataset.part}`);
    find(".number", panel).textContent = `Choice ${index + 1}`;
    for (const tile of panel.querySelectorAll(".map")) {
      const drawing = find(".without-scripts svg").cloneNode(true);
      drawing.setAttribute("role", "group");
      drawing.setAttribute("aria-label", find("h3", tile).textContent);
      find(".key", tile).before(drawing);
    }
    return panel;
  }

  async function show() {
    const choices = wanted.map(answers.resolve);
    const turn = ++drawings;
    find("#explorer").setAttribute("aria-busy", "true");
    find("#explorer").classList.toggle("comparing", choices.length > 1);
    find("#compare").checked = choices.length > 1;
    find("#which-is-safer").textContent = choices.length > 1 ? sentences.comparison(choices) : "";
    for (const place of ["#questions", "#views"]) find(place).children[choices.length]?.remove();
    // Charts take the width that they find, so every panel is in place before any is drawn.
    const views = choices.map((_, i) => panelOf("view", i));
    const drawn = choices.flatMap((choice, i) => {
      showQuestion(panelOf("question", i), choice);
      return showView(views[i], choice, choices);
    });
    await Promise.all([...drawn, tiles.plans(choices[0])]);
    if (turn === drawings) find("#explorer").setAttribute("aria-busy", "false");
  }

  // Each step is an entry in the browser's history, so that Back undoes it.
  function ask(choices) {
    wanted = choices;
    const pairs = wanted.flatMap((one, i) =>
      KEYS.filter((key) => one[key]).map((key) => [key + (i ? "2" : ""), one[key]]),
    );
    history.pushState(null, "", `#${new URLSearchParams(pairs)}`);
    return show();
  }

  function choose(target, change) {
    const index = Number(target.closest("[data-choice]").dataset.choice);
    const stated = Object.entries(wanted[index]).filter(([, value]) => value);
    const { state } = answers.resolve(wanted[index]);
    return ask(wanted.with(index, { ...state, ...Object.fromEntries(stated), ...change }));
  }

  async function click({ target }) {
    const [view, unit, stock] = [".view", "[data-area]:not(.no-stock)", "li button"].map((one) => target.closest(one));
    const bringIntoView = (tile) => find(tile, view).scrollIntoView({ block: "nearest" });
    if (target.matches(".save")) saving.asTable(target.closest(".tile"));
    else if (target.matches(".picture")) saving.asPicture(target.closest(".tile"));
    else if (view && unit) {
      await choose(view, { unit: unit.dataset.area, animals: "", stock: "" });
      bringIntoView(".ranking");
    } else if (stock?.value) {
      await choose(view, { stock: stock.value });
      bringIntoView(".stock");
    }
  }

  function press(event) {
    const { target, key } = event;
    const group = target.closest(".view svg, .ranking ol");
    const step = { ArrowDown: 1, ArrowRight: 1, ArrowUp: -1, ArrowLeft: -1 }[key];
    if (group && step) {
      const buttons = [...group.querySelectorAll("[tabindex]")];
      buttons.at((buttons.indexOf(target) + step) % buttons.length).focus();
      event.preventDefault();
    } else if (target.matches("[data-area]") && ["Enter", " "].includes(key)) {
      click(event);
      event.preventDefault();
    }
  }

  function followAddress() {
    const given = new URLSearchParams(location.hash.slice(1));
    const read = (suffix) => Object.fromEntries(KEYS.map((key) => [key, given.get(key + suffix)]));
    const names = (suffix) => KEYS.some((key) => given.has(key + suffix));
    const fold = [...document.querySelectorAll(".fold")].find((section) => `#${section.id}` === location.hash);
    if (fold) find("details", fold).open = true;
    if (!(fold && wanted.length)) wanted = names("2") ? [read(""), read("2")] : [read("")];
    show();
    return fold ?? (names("") || names("2") ? find("#explorer") : null);
  }

  for (const part of document.querySelectorAll(".with-scripts, .without-scripts")) part.hidden = !part.hidden;
  find("main").addEventListener("click", click);
  find("main").addEventListener("keydown", press);
  find("#explorer").addEventListener("change", ({ target }) => {
    if (target.id === "compare") ask(target.checked ? [wanted[0], wanted[0]] : [wanted[0]]);
    else choose(target, { [target.name]: target.value, ...(target.closest(".filters") && { stock: "" }) });
  });
  addEventListener("popstate", () => followAddress()?.closest(".fold")?.scrollIntoView());
  followAddress()?.scrollIntoView();
})();
