// Draws the plots, keeps the parts marked data-live up to date, and logs in from a link.
const seconds = Number(document.currentScript.dataset.refresh);
const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const shown = new Map(all("[data-live]").map((part) => [part.dataset.live, part.innerHTML]));
let plotly;

// It is large, so a page shows its words first, and one with no plot never fetches it.
function loadPlotly() {
  return (plotly ??= new Promise((resolve) => {
    document.head.append(Object.assign(document.createElement("script"), { src: "/static/plotly.min.js", onload: resolve }));
  }));
}

async function draw(element) {
  await loadPlotly();
  const { times, traces, now } = JSON.parse(element.dataset.plot);
  const hours = element.clientWidth < 450 ? 6 : 3;
  const tickvals = times.filter((time) => /:00$/.test(time) && parseInt(time, 10) % hours === 0);
  const line = { color: "#56616d", width: 1 };
  const layout = {
    margin: { l: 10, r: 10, t: 28, b: 24 },
    font: { family: "system-ui, sans-serif", color: "#56616d" },
    showlegend: traces.length > 1,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", itemwidth: 30 },
    hovermode: "x unified",
    bargap: 0,
    uirevision: "kept",
    xaxis: { type: "category", categoryarray: times, range: [-0.5, times.length - 0.5], tickvals, fixedrange: true },
    yaxis: { automargin: true, fixedrange: true, rangemode: "tozero", zerolinecolor: "#aab3bc", hoverformat: ",.3~f" },
    shapes: now === null ? [] : [{ type: "line", x0: now - 0.5, x1: now - 0.5, yref: "paper", y0: 0, y1: 1, line }],
  };
  const data = traces.map((trace) => ({ ...trace, x: times }));
  await Plotly.react(element, data, { ...layout, width: element.clientWidth }, { displayModeBar: false });
}

// A plot keeps its element, so that it does not blink.
function replace(part, fresh) {
  const plots = new Map(all(".plot", part).map((plot) => [plot.dataset.name, plot]));
  for (const plot of all(".plot", fresh)) {
    const kept = plots.get(plot.dataset.name);
    if (!kept) continue;
    plots.delete(plot.dataset.name);
    kept.dataset.plot = plot.dataset.plot;
    plot.replaceWith(kept);
  }
  plots.forEach((plot) => window.Plotly?.purge(plot));
  part.replaceChildren(...fresh.childNodes);
  all(".plot", part).forEach(draw);
}

async function refresh() {
  const answer = await fetch(location.href);
  if (answer.redirected) return location.assign(answer.url);
  if (!answer.ok) throw new Error(answer.statusText);
  const page = new DOMParser().parseFromString(await answer.text(), "text/html");
  for (const fresh of all("[data-live]", page)) {
    const name = fresh.dataset.live;
    if (shown.get(name) === fresh.innerHTML) continue;
    shown.set(name, fresh.innerHTML);
    replace(document.querySelector(`[data-live="${name}"]`), document.adoptNode(fresh));
  }
}

async function keepFresh() {
  const offline = document.getElementById("offline");
  if (!document.hidden) offline.hidden = await refresh().then(() => true, () => false);
  setTimeout(keepFresh, 1000 * seconds);
}

// A token after the # reaches no server's log, and is taken out of the browser's history.
function logInFromLink() {
  const form = document.getElementById("login");
  if (!form || !location.hash.startsWith("#cw_")) return;
  form.elements.token.value = location.hash.slice(1);
  history.replaceState(null, "", "/login");
  form.submit();
}

logInFromLink();
addEventListener("hashchange", logInFromLink);
all("[data-link]").forEach((field) => (field.value = location.origin + field.dataset.link));
addEventListener("resize", () => all(".plot").forEach(draw));
all(".plot").forEach(draw);
if (shown.size) setTimeout(keepFresh, 1000 * seconds);
