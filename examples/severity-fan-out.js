// Fan-out by severity: one address, whose subscribers each take mail from some severity up.
import { mailTo, withTeam } from "./team.js";

const PERSON = "oncall@example.com";

await withTeam(["monitor", "logger", "triage"], async ({ monitor, logger, triage }, command) => {
  const { address } = JSON.parse(command(["mailing-list", "add", "alerts", "--json"]));
  command(["mailing-list", "subscribe", "alerts", logger.address, "--severity", "info"]);
  command(["mailing-list", "subscribe", "alerts", triage.address, "--severity", "warning"]);
  command(["mailing-list", "subscribe", "alerts", PERSON, "--severity", "critical"]);

  for (const [severity, subject] of [
    ["info", "Deploy finished"],
    ["warning", "Disk at 85%"],
    ["critical", "Database down"],
  ]) {
    await monitor.call("email_enqueue", { to: [address], subject, body: `Severity: ${severity}`, severity });
  }

  for (const agent of [logger, triage]) {
    const { messages } = await agent.call("inbox_list");
    const subjects = messages.map(({ subject }) => subject).reverse();
    console.log(`${agent.name}: ${subjects.join(", ")}`);
  }
  console.log(`${PERSON}: ${(await mailTo(monitor, PERSON)).subject}`);
});
