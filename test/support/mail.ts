// Raw mail as it comes from outside, and a home that can receive it with no real DNS.
import MailComposer from "nodemailer/lib/mail-composer";
import { FROM, open } from "./home.js";

export function rawMail(fields = {}) {
  const mail = {
    from: "Sender <sender@x.test>",
    to: FROM,
    subject: "Question",
    text: "What now?",
    date: new Date(1e12),
    ...fields,
  };
  return new MailComposer(mail).compile().build();
}

export const noDns = async () => {
  throw Object.assign(new Error("No such name"), { code: "ENOTFOUND" });
};

export async function openReceiving(home, settings = {}, options = {}) {
  const mailroom = await open(home, settings, { resolver: noDns, ...options });
  return { ...mailroom, receive: async (fields, how) => mailroom.ingest(await rawMail(fields), how) };
}
