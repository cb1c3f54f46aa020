/* The signals by which a user or a terminal ends lunboxctl. */
#pragma once

/*
 * The handler runs once, and ends with raise(). A signal that is ignored, as under nohup, stays so.
 */
void catch_interruptions(void (*handler)(int number));
void ignore_interruptions(void);
