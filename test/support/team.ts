// A home with some agents, each as a library mailbox.
import { makeHome, movableClock } from "./home.js";
import { openReceiving } from "./mail.js";
import { run } from "./processes.js";
import { startSmtp } from "./smtp.js";

export const at = (id) => `${id}@team.test`;

export async function makeTeam(ids, more = {}) {
  const [home, smtp, clock] = [makeHome(), await startSmtp(), movableClock()];
  // Just past a UTC midnight, so that no test straddles the end of an hour or a day.
  clock.skip(86_400 - ((Date.now() / 1000) % 86_400) + 1);
  const settings = { smtp_url: smtp.url, domain: "team.test", ...more };
  const owner = await openReceiving(home, settings, { clock });
  const agents = {};
  for (const id of ids) agents[id] = { ...owner.as(id), ...(await owner.addAgent(id)) };
  const command = (...args) => run(home, [...args, "--json"], { domain: settings.domain });
  return { home, smtp, clock, owner, command, ...agents };
}
