// Keeps a used home of this build under fixtures/, with what it showed. Run it once for each released ledger format.
import { once } from "node:events";
import { fileURLToPath } from "node:url";
import fs from "fs-extra";
import { SMTPServer } from "smtp-server";
import { openMailroom } from "../../dist/index.js";
import { readAll } from "./read-all.js";

const [name] = process.argv.slice(2);
const folder = fileURLToPath(new URL(`fixtures/${name}`, import.meta.url));
if (!name || fs.existsSync(folder))
  throw new Error("Give a new name, such as format-7. A kept home is never replaced.");
const home = `${folder}/home`;

const smtp = new SMTPServer({
  disabledCommands: ["AUTH", "STARTTLS"],
  onRcptTo: ({ address }, _session, done) =>
    done(address.startsWith("refuse") ? Object.assign(new Error("No such user"), { responseCode: 550 }) : undefined),
  onData: (stream, _session, done) => stream.on("end", done).resume(),
});
await once(smtp.listen(0, "127.0.0.1"), "listening");

fs.outputJsonSync(`${home}/mailroom.json`, {
  from: "owner@mailroom.test",
  allow_recipients: ["@x.test"],
  approval: "unlisted",
  dispatch: "manual",
});
const smtp_url = `smtp://127.0.0.1:${smtp.server.address().port}`;
const mailroom = await openMailroom({ home, env: {}, settings: { smtp_url } });
const enqueue = (subject, fields) => mailroom.enqueue({ to: ["a@x.test"], subject, body: "Grüße.", ...fields });

await mailroom.addAgent("scout");
const attachments = [{ filename: "figures.csv", content: Buffer.from("a,b\n1,2\n").toString("base64") }];
const sent = await enqueue("Sent", { attachments, idempotency_key: "once" });
await enqueue("Partial", { to: ["a@x.test", "refuse@x.test"] });
await enqueue("Failed", { to: ["refuse@x.test"] });
await enqueue("Held", { to: ["b@elsewhere.test"] });
await enqueue("Internal", { to: [(await mailroom.as("scout").account()).address] });
await mailroom.cancel((await enqueue("Cancelled")).id);
fs.outputJsonSync(`${home}/outbox/dropped.json`, { to: "a@x.test", subject: "Dropped", body: "From a script." });
await mailroom.flush();
const { message_id } = await mailroom.show(sent.id);
await mailroom.ingest(
  `From: a@x.test\nTo: owner@mailroom.test\nSubject: Re: Sent\nMessage-ID: <re@x.test>\nIn-Reply-To: ${message_id}\n\nA zebra.\n`,
);
await enqueue("Waiting", { attachments });

fs.outputJsonSync(`${folder}/shown.json`, { at: Date.now(), shown: await readAll(mailroom) }, { spaces: 1 });
await mailroom.close();
smtp.close();
fs.removeSync(`${home}/logs`);
