// Keeps a copy of the daemon's state. After any break it reads everything again, so a restart needs no care.

const KEPT_SECONDS = 600;
const KEPT_EVENTS = 200;
const SILENCE_MS = 6000;
const RETRY_MS = 1000;

async function get(path) {
  const response = await fetch(`api/${path}`, { cache: "no-store" });
  if (!response.ok) throw new Error(`${path}: ${response.status}`);
  return response.json();
}

export class Feed {
  live = false;
  status = null;
  scenario = null;
  layout = null;
  samples = [];
  events = [];
  #onChange;

  constructor(onChange) {
    this.#onChange = onChange;
    this.#connect();
  }

  #connect() {
    const stream = new EventSource("api/stream");
    let watchdog;
    let dropped = false;
    const drop = () => {
      if (dropped) return;
      dropped = true;
      stream.close();
      clearTimeout(watchdog);
      this.live = false;
      setTimeout(() => this.#connect(), RETRY_MS);
      this.#onChange();
    };
    const expectMore = () => {
      clearTimeout(watchdog);
      watchdog = setTimeout(drop, SILENCE_MS);
    };
    // Messages are taken in turn, since some must wait for a request.
    let queue = Promise.resolve();
    const listen = (name, take) =>
      stream.addEventListener(name, ({ data }) => {
        expectMore();
        queue = queue
          .then(() => dropped || take(JSON.parse(data)))
          .then(() => {
            if (dropped) this.live = false;
            this.#onChange();
          }, drop)
          .catch(reportError);
      });
    listen("status", (status) => this.#takeStatus(status));
    listen("event", (event) => this.#takeEvents([event]));
    stream.addEventListener("error", drop);
    expectMore();
  }

  async #takeStatus(status) {
    if (!this.live || status.scenario_revision !== this.status.scenario_revision) {
      [this.scenario, this.layout] = await Promise.all([get("scenario"), get("layout")]);
    }
    if (!this.live) await this.#catchUp(status);
    this.samples = this.samples.filter(({ time }) => time < status.time && time > status.time - KEPT_SECONDS);
    const { time, power_w, chains } = status;
    this.samples.push({ time, power_w, chains });
    this.status = status;
    this.live = true;
  }

  async #catchUp(status) {
    const [history, events] = await Promise.all([get("history"), get(`events?limit=${KEPT_EVENTS}`)]);
    // A restarted daemon has forgotten its samples, but they still belong to this run.
    const sameRun = ["name", "scenario", "policy"].every((key) => this.status?.[key] === status[key]);
    const since = history[0]?.time ?? Infinity;
    this.samples = [...(sameRun ? this.samples.filter(({ time }) => time < since) : []), ...history];
    this.events = [];
    this.#takeEvents(events);
  }

  #takeEvents(events) {
    const byId = new Map([...this.events, ...events].map((event) => [event.id, event]));
    this.events = [...byId.values()].sort((a, b) => a.id - b.id).slice(-KEPT_EVENTS);
  }
}
