"""What is compared: the habitats of the futures and the patches, and whom each census samples."""
