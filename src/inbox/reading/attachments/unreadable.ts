// The error of a file that has no text to give. Its message is fit to show.

export class Unreadable extends Error {}
